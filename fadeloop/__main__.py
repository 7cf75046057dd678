from fadeloop.clashes import search_working_folder_last

if __name__ == "__main__":
    search_working_folder_last()
    from fadeloop.cli import main_of_the_process

    main_of_the_process()
